"""The two halves of the proof: a C¹ deflection near the solution, and what is out of balance."""
