"""Duerr 2002, part A2: the chance that a female founds a nodule, from nodulectomy counts."""
