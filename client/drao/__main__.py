from drao.cli.main import main

main()
