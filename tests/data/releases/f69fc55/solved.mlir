ssp.instance @filter of "ModuloProblem" [II<2>] {
  library {
    operator_type @latency1 [latency<1>]
    operator_type @latency2 [latency<2>]
  }
  resource {
    resource_type @port [limit<1>]
  }
  graph {
    %0 = operation<@latency2> @"entr\C3\A9e"(@store [dist<3>]) uses[@port] [t<0>]
    %1 = operation<@latency1> @"%1"(%0, %1 [dist<1>]) [t<2>]
    %2 = operation<@latency2> @store(%1) uses[@port] [t<3>]
  }
}
