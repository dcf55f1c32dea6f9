from mosaik_dr.cli import main

main()
