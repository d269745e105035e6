import sys

from unsaddle._cli.main import main

sys.exit(main())
