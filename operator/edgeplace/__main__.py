from edgeplace.cli import main

main(prog_name="edgeplace")
