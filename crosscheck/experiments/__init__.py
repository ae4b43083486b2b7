"""The experiments on many loops as library calls. The commands of the same names are thin layers over them."""
