"""How a scored plan decides: features, boosted trees and a solved chain of scores."""
