from nowbench.cli import main

main()
