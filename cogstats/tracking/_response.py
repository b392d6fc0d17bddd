"""Where the pickles of the first release look for `Response`."""

from ._sensors.response import Response as Response
