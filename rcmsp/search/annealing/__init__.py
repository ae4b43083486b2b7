"""Local search for schedules, which each engine runs on its own reduction of the loop and in its own windows.

It proves nothing, and whatever it finds passes the verifier. So a fault here can cost time, but no answer.
"""
