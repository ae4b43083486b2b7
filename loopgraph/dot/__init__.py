"""Reading a loop from a data-flow graph in Graphviz's DOT."""
