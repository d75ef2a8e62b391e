from lcpm_py.cli import main

main()
