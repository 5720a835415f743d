"""The modal test: plan an excitation, estimate FRFs from the recorded signals, and fit modes to them."""

from receptance.identify.estimate import Estimate, estimate_frf
from receptance.identify.excitation import Plan, plan_test
from receptance.identify.fit import fit_modes
from receptance.identify.model import ModalModel, Stabilisation
from receptance.identify.spectra import welch_frf

__all__ = ["Estimate", "ModalModel", "Plan", "Stabilisation", "estimate_frf", "fit_modes", "plan_test", "welch_frf"]
