"""One reader for the files that instruments export. `reader.read_file` is the way in.

A file is unpacked and decoded, split into rows, and searched for its header. The rows then pass in
chunks through one accumulator for the times and one for each column. What only the whole file can
tell, such as the order of day and month, is settled at the end.
"""
