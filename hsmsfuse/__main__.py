from hsmsfuse.cli import main

main(prog_name="hsmsfuse")
