"""The controller as a linear system."""

from receptance.feedback.law import Feedback, Observer, Predictor, SampledFeedback

__all__ = ["Feedback", "Observer", "Predictor", "SampledFeedback"]
