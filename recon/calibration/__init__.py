"""What the scan says about its own noise, coils, timing, field and extent."""
