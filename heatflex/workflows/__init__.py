"""What the commands do on the twin: assess, backtest, calibrate, validate, the paper's studies."""
