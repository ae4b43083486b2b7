"""HatScheT's GraphML, with the resource file that gives each operator's latency and limit."""
