from lipgrad_cli.main import main

main()
