"""The Monte Carlo study of Alves et al. (2024), for any protocol; docs/cohorts.md defines its measures."""

from recon.validation.measures import Findings, evaluate
from recon.validation.output import summary_text, write_findings
from recon.validation.trials import Study, plan, run_trial

__all__ = ["Findings", "Study", "evaluate", "plan", "run_trial", "summary_text", "write_findings"]
