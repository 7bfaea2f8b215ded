"""How any method's predictions get their threshold, their trees and their scores."""
