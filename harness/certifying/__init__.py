"""From labelled rows to a certificate: the settings, reweighting to a mix, and the pipeline. Private."""
