from piriform_drift.cli import main

if __name__ == "__main__":
    main()
