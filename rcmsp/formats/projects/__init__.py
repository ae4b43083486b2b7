"""Project files, read with the psplib package: PSPLIB (.sm), Patterson (.rcp) and RCPSP/max (.sch)."""
