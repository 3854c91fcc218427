// Draws the charts that charts.py packed. Times are the site's clock, counted as if it were UTC,
// and reach Plotly as text, so that the viewer's own zone plays no part.
"use strict";
(() => {
  const HOUR_MS = 3600e3;
  const DAY_MS = 24 * HOUR_MS;
  const MOST_POINTS = 2000;
  const CONFIG = { displayModeBar: false, responsive: true, doubleClick: "reset", showTips: false };
  // On a touch screen a drag has to scroll the page; the buttons zoom there.
  const TOUCH = matchMedia("(pointer: coarse)").matches;

  const asText = (ms) => new Date(ms).toISOString().slice(0, 23).replace("T", " ");

  class Times {
    constructor(runs) {
      let now = 0;
      this.ms = [];
      for (const [step, count] of runs) for (let n = 0; n < count; n++) this.ms.push((now += step));
      this.ascend = runs.slice(1).every(([step]) => step >= 0);
    }
  }

  function unpack(_key, value) {
    if (value?.packed_times) return new Times(value.packed_times);
    if (value?.packed_numbers === undefined) return value;
    const text = atob(value.packed_numbers);
    const bytes = new Uint8Array(text.length);
    for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
    return new Float32Array(bytes.buffer);
  }

  // The rows to draw of a long line: each bucket's ends of range and its first gap.
  function rowsInView(ms, y, [from, to]) {
    const first = Math.max(0, ms.findLastIndex((time) => time < from));
    const beyond = ms.findIndex((time) => time > to);
    const last = beyond < 0 ? ms.length - 1 : beyond;
    const size = Math.ceil((2 * (last - first + 1)) / MOST_POINTS);
    const rows = new Set([0, first, last, ms.length - 1]);
    for (let start = first; start <= last; start += size) {
      let low = null, high = null, gap = null;
      for (let row = start; row < start + size && row <= last; row++) {
        if (size <= 2) rows.add(row);
        if (Number.isNaN(y[row])) gap ??= row;
        else {
          if (low === null || y[row] < y[low]) low = row;
          if (high === null || y[row] >= y[high]) high = row;
        }
      }
      for (const row of [low, high, gap]) if (row !== null) rows.add(row);
    }
    return [...rows].sort((a, b) => a - b);
  }

  // One step a day: the mean, or the extreme that the trace's meta asks for.
  function byDay(trace) {
    if (trace.meta === "detail") return { ...trace, x: [], y: [] };
    const { ms } = trace.x;
    const end = ms[ms.length - 1];
    const x = [], y = [];
    for (let row = 0; row < ms.length && ms[row] < end; ) {
      const first = row, midnight = (Math.floor(ms[row] / DAY_MS) + 1) * DAY_MS;
      while (ms[row] < Math.min(midnight, end)) row++;
      const known = trace.y.slice(first, row).filter((value) => !Number.isNaN(value));
      const extreme = { low: Math.min, high: Math.max }[trace.meta];
      const mean = known.reduce((a, b) => a + b, 0) / known.length;
      x.push(asText(ms[first]));
      y.push(extreme && known.length ? extreme(...known) : mean);
    }
    const line = { ...trace.line, shape: "hv" };
    return { ...trace, line, x: [...x, asText(end)], y: [...y, y[y.length - 1]] };
  }

  const isFar = (layout, [from, to]) => to - from > layout.meta?.detail_days * DAY_MS;

  const isLong = (trace) =>
    trace.x?.ascend && trace.x.ms.length > MOST_POINTS && trace.mode === "lines" &&
    trace.y instanceof Float32Array && !(trace.text ?? trace.hovertext ?? trace.customdata);

  function inView(trace, view) {
    const shown = { ...trace };
    if (isLong(trace)) {
      const rows = rowsInView(trace.x.ms, trace.y, view);
      shown.x = rows.map((row) => asText(trace.x.ms[row]));
      shown.y = rows.map((row) => trace.y[row]);
    }
    for (const [key, value] of Object.entries(shown)) {
      if (value instanceof Times) shown[key] = value.ms.map(asText);
    }
    return shown;
  }

  // Charts that show the same stretch of time. A chart without a link is a group of its own.
  class Group {
    constructor(charts, nav) {
      this.charts = charts;
      this.buttons = nav?.querySelectorAll("button") ?? [];
      this.farNote = nav?.querySelector("span") ?? {};
      const times = charts.flatMap((chart) => chart.data.map((trace) => trace.x?.ms ?? []));
      this.whole = [
        Math.min(...times.map((ms) => ms.reduce((a, b) => Math.min(a, b), Infinity))),
        Math.max(...times.map((ms) => ms.reduce((a, b) => Math.max(a, b), -Infinity))),
      ];
      this.steered = this.whole[0] < this.whole[1] &&
        charts.some((chart) => chart.link || chart.data.some(isLong));
      for (const button of this.buttons) button.onclick = () => this.press(button.dataset);
    }

    async start() {
      await this.show(this.whole);
      if (!this.steered) return;
      for (const { element } of this.charts) {
        element.on("plotly_relayout", (change) => {
          const axis = element._fullLayout.xaxis;
          if (Object.keys(change).some((key) => /^xaxis\d*\.range\[/.test(key))) {
            this.show(axis.range.map(axis.r2l));
          }
        });
        element.on("plotly_doubleclick", () => this.show(this.whole));
      }
    }

    press({ hours, move }) {
      const [first, last] = this.whole;
      const shown = this.view[1] - this.view[0];
      const span = Math.min(hours ? hours * HOUR_MS : shown, last - first);
      const from = Math.max(first, Math.min(this.view[0] + (move ?? 0) * shown, last - span));
      this.show([from, from + span]);
    }

    show(view) {
      this.view = view;
      this.farNote.hidden = !this.charts.some((chart) => isFar(chart.layout, view));
      for (const button of this.buttons) {
        const { hours, move } = button.dataset;
        const span = hours * HOUR_MS;
        button.hidden = Number.isFinite(span) && span >= this.whole[1] - this.whole[0];
        if (move) button.disabled = move < 0 ? view[0] <= this.whole[0] : view[1] >= this.whole[1];
      }
      return Promise.all(this.charts.map((chart) => this.draw(chart)));
    }

    draw({ element, data, layout }) {
      const shown = { ...layout, template: { layout: style } };
      if (TOUCH) shown.dragmode = false;
      if (this.steered) shown.xaxis = { ...layout.xaxis, range: this.view.map(asText) };
      const traces = data.map((trace, number) => ({
        ...(isFar(layout, this.view) ? byDay(trace) : inView(trace, this.view)),
        visible: element.data?.[number].visible ?? trace.visible,
      }));
      const config = { ...CONFIG, doubleClick: this.steered ? false : "reset" };
      return Plotly.react(element, traces, shown, config);
    }
  }

  const { style, charts } = JSON.parse(document.getElementById("figures").textContent, unpack);
  const members = new Map();
  charts.forEach((chart, number) => {
    chart.element = document.getElementById(`chart-${number}`);
    const key = chart.link || number;
    members.set(key, [...(members.get(key) ?? []), chart]);
  });
  const navs = [...document.querySelectorAll("nav")];
  const groups = [...members].map(
    ([link, linked]) => new Group(linked, navs.find((nav) => nav.dataset.link === link)),
  );
  Promise.all(groups.map((group) => group.start())).then(() => {
    document.body.dataset.drawnMs = Math.round(performance.now());
  });
})();
