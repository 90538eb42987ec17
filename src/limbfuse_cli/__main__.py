from limbfuse_cli.main import main

main()
