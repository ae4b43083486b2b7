"""Resource-constrained project scheduling (RCPSP) files: PSPLIB (.sm), Patterson (.rcp) and RCPSP/max (.sch)."""
