from lossnet.cli import main

main()
