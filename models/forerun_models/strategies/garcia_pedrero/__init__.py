"""A. Garcia-Pedrero and P. Gomez-Gil, "Time series forecasting using recurrent neural networks and
wavelet reconstructed signals", CONIELECOMP 2010.

    Section II A, eq. 1   a fully recurrent layer                    recurrent.py
    Section II B          the wavelet bands                          wavelets.py
    Section II C, Fig. 3  the two hidden layers                      architecture.py
                          their inputs, a delay embedding            embedding.py
                          choosing three bands, training their nets  wavelet_hcnn.py
                          judging their sizes                        band_errors.py
                          training the top layer, the closed loop    training.py
                          RTRL-EKF                                   rtrl.py, learning/kalman/
    Section III, eq. 2    scaling to -1..1                           series/scaling.py
    Section IV            the network that it is compared with       fully_recurrent.py

The `paper` presets are `GARCIA_PEDRERO` in training.py and each strategy's `presets`. The field
defaults are the `default` preset.

Where `paper` departs from the text:
- The band networks have the sizes that the paper reports unless `band_units` is null, since the
  search adds to every fit's time.
- A band's value is the last sample of decomposing only the readings up to it. Decomposing the whole
  series would look ahead.
"""
