"""The search for a proof of global stability. It only proposes: `fastepi.checker` decides."""
