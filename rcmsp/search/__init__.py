"""The search machinery that both engines share. The checks in `rcmsp.checking` use none of it."""
