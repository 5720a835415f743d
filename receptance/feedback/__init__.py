"""The controller as a linear system."""

from receptance.feedback.law import Feedback
from receptance.feedback.parts import Observer, Predictor

__all__ = ["Feedback", "Observer", "Predictor"]
