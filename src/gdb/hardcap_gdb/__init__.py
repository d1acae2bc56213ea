"""Shows hardcap's resources in gdb.

The package only reads memory and never calls a function in the program, so it also works on a core
file. It reads the heaps' private members by name, so it must match the headers that the program was
built with.
"""
