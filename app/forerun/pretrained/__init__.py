"""The pretrained model: finding and fetching its weights, and the process that holds it.

The library is given a `Client`, which asks that process. So no other process loads the model.
"""
