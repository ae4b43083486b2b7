// Un filtre très court
ssp.library @Common {
  operator_type @add [latency<1>]
}
ssp.instance @filter of "ModuloProblem" [II<2>] {
  library {
    operator_type @mem [latency<2>]
  }
  resource {
    resource_type @port [limit<1>]
  }
  graph {
    %0 = operation<@mem> @"entrée"(@store [dist<3>]) uses[@port] [t<0>]
    %1 = operation<@Common::@add>(%0, %1 [dist<1>]) [t<2>] {note = "sum"}
    operation<@mem> @store(%1) uses[@port] [t<3>]
  }
}
