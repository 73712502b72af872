from firmeza.cli import main

main()
