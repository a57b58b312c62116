"""Co-registration of the HS and the MS: global, local, by pixel, by detector and by MS band."""
