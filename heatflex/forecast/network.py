"""The paper's network, as the yardstick for the default model.

Two layers of 8 ReLU; adam at 0.001, batch size 1, 10 epochs; first on all history, then every
night on the day that has passed.
"""

from __future__ import annotations

import os
from contextlib import suppress

import numpy as np

from heatflex.forecast.known import Floats
from heatflex.forecast.models import SCORED_DAYS
from heatflex.forecast.table import DayTable, days_before, fill_from_earlier_days, or_else

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
# oneDNN is slower on matrices this small, and announces itself on stderr.
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")

import tensorflow as tf

HIDDEN_NODES = (8, 8)
LEARNING_RATE = 0.001
EPOCHS = 10
INPUTS = 24 + 4
REHEARSED_DAYS = 28
# The compiled loop takes blocks of one size, so it is compiled once.
_BLOCK_ROWS = 1024

with suppress(RuntimeError):  # The host program has started TensorFlow with its own threads.
    tf.config.threading.set_inter_op_parallelism_threads(1)
    tf.config.threading.set_intra_op_parallelism_threads(1)


class _Network:
    def __init__(self, seed: int) -> None:
        keras = tf.keras
        seeds = keras.random.SeedGenerator(seed)
        layers = [(nodes, "relu") for nodes in HIDDEN_NODES] + [(1, None)]
        self._model = keras.Sequential([keras.Input((INPUTS,))])
        for nodes, activation in layers:
            initializer = keras.initializers.GlorotUniform(seeds)
            self._model.add(keras.layers.Dense(nodes, activation, kernel_initializer=initializer))
        self._adam = keras.optimizers.Adam(LEARNING_RATE)
        self._adam.build(self._model.trainable_variables)
        self._state = [*self._model.variables, *self._adam.variables]
        self._untrained = [variable.numpy() for variable in self._state]
        self._shuffler = np.random.default_rng(seed)
        self._descend = tf.function(self._descend_row_by_row, jit_compile=True)
        self._apply = tf.function(self._model.stateless_call, reduce_retracing=True)

    def forget(self) -> None:
        for variable, value in zip(self._state, self._untrained, strict=True):
            variable.assign(value)

    def weights(self) -> list[tf.Tensor]:
        return [tf.constant(weights) for weights in self._model.get_weights()]

    def train(self, inputs: Floats, targets: Floats) -> None:
        rows = np.column_stack([inputs, targets]).astype(np.float32)
        order = np.concatenate([self._shuffler.permutation(len(rows)) for _ in range(EPOCHS)])
        for first in range(0, len(order), _BLOCK_ROWS):
            block = rows[order[first : first + _BLOCK_ROWS]]
            padded = np.pad(block, ((0, _BLOCK_ROWS - len(block)), (0, 0)))
            self._descend(padded, tf.constant(len(block)))

    def outputs(self, weights: list[tf.Tensor], inputs: Floats) -> Floats:
        outputs, _ = self._apply(weights, [], inputs.astype(np.float32))
        return outputs.numpy()[:, 0].astype(float)

    def _descend_row_by_row(self, rows: tf.Tensor, count: tf.Tensor) -> None:
        variables = self._model.trainable_variables
        for index in tf.range(count):
            row = tf.gather(rows, [index])
            with tf.GradientTape() as tape:
                loss = tf.reduce_mean(tf.square(self._model(row[:, :-1]) - row[:, -1:]))
            self._adam.apply(tape.gradient(loss, variables), variables)


class NetworkModel:
    """Keeps each night's weights, so that it can hindcast without having seen the day."""

    def __init__(self, seed: int) -> None:
        self._network = _Network(seed)
        self._weights_by_day: dict[int, list[tf.Tensor]] = {}

    def fit(self, past: DayTable) -> None:
        self._past = past
        today = past.first_day.toordinal() + past.days
        if max(self._weights_by_day, default=None) == today - 1:
            self._learn(past.days - 1, past.days)
        else:
            self._start()
        self._weights_by_day = {
            day: weights
            for day, weights in self._weights_by_day.items()
            if today - SCORED_DAYS <= day <= today
        }

    def hindcast(self, lead_days: int) -> Floats:
        past = self._past
        inputs = self._inputs(past, lead_days)[-SCORED_DAYS:]
        heat_kw = np.full(inputs.shape[:2], np.nan)
        for row, day in enumerate(past.day_numbers[-SCORED_DAYS:]):
            if weights := self._weights_by_day.get(day - lead_days):
                heat_kw[row] = self._heat_kw(weights, inputs[row])
        return heat_kw

    def predict(self, table: DayTable, days: int) -> Floats:
        inputs = self._inputs(table, lead_days=0)[-days:].reshape(-1, INPUTS)
        return self._heat_kw(self._network.weights(), inputs).reshape(days, -1)

    def _start(self) -> None:
        """Rehearse the last weeks night by night to learn the errors; then train on everything."""
        past = self._past
        self._weights_by_day = {}
        self._heat_scale = _mean_and_spread(past.heat_kw[past.usable])
        self._outdoor_scale = _mean_and_spread(past.outdoor_c[past.usable])
        first_rehearsed = past.days - min(REHEARSED_DAYS, past.days // 2)
        self._network.forget()
        self._learn(0, first_rehearsed)
        for day in range(first_rehearsed, past.days - 1):
            self._learn(day, day + 1)
        self._network.forget()
        self._learn(0, past.days)

    def _learn(self, first: int, end: int) -> None:
        past = self._past
        teaches = past.usable[first:end]
        self._network.train(
            self._inputs(past, lead_days=0)[first:end][teaches],
            _scaled(past.heat_kw[first:end][teaches], self._heat_scale),
        )
        self._weights_by_day[past.first_day.toordinal() + end] = self._network.weights()

    def _inputs(self, table: DayTable, lead_days: int) -> Floats:
        """Temperature, demand a day and a week ago, working day, and the hour one-hot."""
        heat = _scaled(fill_from_earlier_days(table.heat_kw), self._heat_scale)
        day_ago = or_else(days_before(heat, 1 + lead_days), 0.0)
        week_ago = or_else(days_before(heat, 7), day_ago)
        working = np.broadcast_to(~table.day_off[:, None], heat.shape)
        hour = np.eye(24)[np.arange(table.slots) * 24 // table.slots]
        columns = [_scaled(table.outdoor_c, self._outdoor_scale), day_ago, week_ago, working]
        return np.dstack([*columns, np.broadcast_to(hour, (*heat.shape, 24))])

    def _heat_kw(self, weights: list[tf.Tensor], inputs: Floats) -> Floats:
        mean_kw, spread_kw = self._heat_scale
        return (mean_kw + spread_kw * self._network.outputs(weights, inputs)).clip(0)


def _mean_and_spread(values: Floats) -> tuple[float, float]:
    return float(values.mean()), float(values.std()) or 1.0


def _scaled(values: Floats, scale: tuple[float, float]) -> Floats:
    return (values - scale[0]) / scale[1]
