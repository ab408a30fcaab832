"""Answering the forecasting routes, so that no request holds up the others.

A request's cost is estimated first, from the model and the catalogue, and one that costs too much
is refused (`costs`). A light one is answered in a thread. A heavy one, such as a quick fit or a
large batch, goes to a child process (`pool`, `child`) in short turns. Requests take their turns in
rotation, and one whose client has gone gets no more.
"""
