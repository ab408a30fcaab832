"""A. Chernodub, "Direct method for training feed-forward neural networks using batch extended
Kalman filter for multi-step-ahead predictions".

    Section 2, eqs. 2, 3     the closed loop           learning/blocks.py, mlp_kernels.unroll
    Section 2.1              the perceptron (DMLP)     learning/mlp.py
                 eqs. 4, 5   one-step H and E          kernels.filter_windows, with one step
                 eqs. 6-8    the Kalman update         learning/kalman/
    Section 2.2              NARX and truncated BPTT   narx.py, kernels.narx_jacobian
    Section 2.3, eqs. 9, 10  FPTT and the batch H, E   ekf_dmlp.py, kernels.filter_windows
    Section 3.1              the epochs and settings   training.py

The `paper` presets are `CHERNODUB` in training.py and each strategy's `presets`. The field defaults
are the `default` preset.

The equations have R = eta I and Q = mu I, which are `measurement_noise` and `process_noise` here.
The prose of section 2.1 calls mu the measurement noise.

Where `paper` departs from the text:
- There are three restarts. Some single networks diverge, and the paper does not say what became of
  those.
- NARX sums the derivatives of the unfolded steps, where the paper averages them. The sum is the
  true derivative.
"""
