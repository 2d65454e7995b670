"""The ways in: command line, MRD server and client, Gadgetron gadget and cohort runs."""
