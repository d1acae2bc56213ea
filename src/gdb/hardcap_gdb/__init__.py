"""Everything here only reads memory and calls nothing in the program, so it works on a core file.

It follows the private members of the headers that it is installed with.
"""
