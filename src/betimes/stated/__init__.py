"""The stated half: problems that the user writes down, solved exactly, and proofs about them."""
