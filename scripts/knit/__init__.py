"""Knit's Python side.

What users run in a network, which never imports the second group:

  apps, services   controller applications, and what they are made of
  plan             knit-plan
  other modules    topologies, input files, scapy layers and the Mininet switch

What tries and measures Knit:

  lab              networks in namespaces, the demonstrations and the simulator's command
  benchmarks       scripts/bench
  soak             scripts/soak
"""
