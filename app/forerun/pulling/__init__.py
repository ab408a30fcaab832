"""Copying the history that Prometheus or InfluxDB already holds. `copying.py` has the main loop.

The range is read oldest first, in pages of about 50,000 readings. A page is made shorter if it
passes one of the server's limits. A server that is busy or silent is tried again for about two
minutes.

A finished pull into a store reads everything again at the next run, and so finds what reached the
server late. One through a service reads only what is outside its bookmark, which ends five minutes
before the last run. A pull starts over if the store lacks the oldest or the newest readings that
were copied, as a restored store does.

An InfluxQL query that groups by tags keeps only those. A function that compares steps, such as
`derivative`, gives no value for the step after a gap that a page begins in.
"""
