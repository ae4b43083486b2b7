"""How fast a core runs instructions: tables of published facts, and an in-order simulator that reads them."""
