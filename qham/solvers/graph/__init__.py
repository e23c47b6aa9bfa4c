"""What follows from the graph of the transitions: closed classes and detailed balance."""
