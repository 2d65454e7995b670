"""The gadget that Gadgetron starts in `execute` mode, with the chain files for both modes beside it."""

from gadgets.gadgetron.gadget import reconstruct

__all__ = ["reconstruct"]
