"""I. M. Galvan, J. M. Alonso and P. Isasi, "Improving multi-step time series prediction with
recurrent neural modelling".

    Section 2, eqs. 2, 3   Model 1 and its one-step error  iterated_mlp.py
               eqs. 4-6    its closed loop                 learning/mlp.py, learning/blocks.py
               eqs. 7, 8   Model 2 and its error           direct_mlp.py
    Section 3, eqs. 9-11   the recurrent model             recurrent_mlp.py, mlp_kernels.unroll
               eq. 12      its error, and the gradient     kernels.horizon_loss
               steps 1-5   the training loop               training.py, kernels.descend
    Section 4              the settings                    training.py

The `paper` presets are `GALVAN` in training.py and each strategy's `presets`. The field defaults
are the `default` preset.

The paper's h counts from 0, so it is the horizon less one.

Where `paper` departs from the text:
- The recurrent model's loss includes the first step. Eq. 12 leaves it out, and the text includes
  it.
"""
