from pyteh.cli import main

main()
