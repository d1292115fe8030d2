from smilecraft.cli import main

main()
