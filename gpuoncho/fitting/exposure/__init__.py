"""Filipe 2005: exposure to flies by age and sex, from the mf loads of a population before control."""
