"""How settings and input options are declared and checked."""
