"""Nested JSON and XML. `tables.document_parts` is the way in.

Both are parsed to one kind of tree (`parsing`, `trees`), which is searched for blocks of readings:
repeated records, rows, or parallel arrays (`search`, `blocks`). What stands around a block then
gives its columns' names and units (`columns`), what its times lack (`clocks`), and the labels that
tell it from the blocks beside it (`labels`).

The records around a list supply its zone, its date, its units, a marker such as `noDataValue`, and
the names of columns such as `field1`. A multiplier is not applied, and a warning gives it. Lists
that nothing names, and whose times follow on, are one series. XML that ends early is read as far as
it goes, with a warning.
"""
