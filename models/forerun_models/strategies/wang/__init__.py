"""X. Wang and Y. Zhang, "Multi-step-ahead time series prediction method with stacking LSTM neural
network".

    Section II A, eqs. 1-6     the LSTM cell                 base.lstm.lstm_layer
    Section II, Fig. 1         the stacked layers            lstm.StackedLstm
    Section II B               dropout                       lstm.StackedLstm.forward
    Section III A, eqs. 7, 8   scaling to 0..1               series/scaling.py
                   eq. 9       windows of M in and N out     series/examples.py
    Section III B              the training loop, with Adam  MoLstm.learn, lstm.Trainer
    Section III C              feeding each block back       MoLstm.predict

M is `lags` and N is `block`. The `paper` preset is in `MoLstm.presets`, and the field defaults are
the `default` preset. `views` and `sizing` are what that adds to the paper.

Where `paper` departs from the text:
- The gradient's norm is clipped at 1, against exploding gradients. The paper mentions no clipping.
"""
