from cellbench.cli.app import main

main()
